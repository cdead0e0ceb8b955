accelerometer_noise_density: 0.001989
accelerometer_random_walk: 0.0003927
gyroscope_noise_density: 0.0001659
gyroscope_random_walk: 3.274e-05
rostopic: /imu0
update_rate: 200.0
