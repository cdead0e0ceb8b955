accelerometer_noise_density: 0.002
accelerometer_random_walk: 0.0003
gyroscope_noise_density: 0.00017
gyroscope_random_walk: 2.0e-05
rostopic: /imu0
update_rate: 125.0
