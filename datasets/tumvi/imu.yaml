# The IMU of the TUM-VI dataset, 512 x 512 (Schubert et al., IROS 2018), as published.
accelerometer_noise_density: 0.0028
accelerometer_random_walk: 0.00086
gyroscope_noise_density: 0.00016
gyroscope_random_walk: 2.2e-05
rostopic: /imu0
update_rate: 200.0
