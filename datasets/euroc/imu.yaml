# The IMU of the EuRoC MAV dataset (Burri et al., IJRR 2016), as published.
accelerometer_noise_density: 0.002
accelerometer_random_walk: 0.003
gyroscope_noise_density: 0.00016968
gyroscope_random_walk: 1.9393e-05
rostopic: /imu0
update_rate: 200.0
