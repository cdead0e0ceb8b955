T_BS:
  cols: 4
  data: [1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0]
  rows: 4
accelerometer_noise_density: 0.002
accelerometer_random_walk: 0.0003
comment: gtcalib
gyroscope_noise_density: 0.00017
gyroscope_random_walk: 2.0e-05
rate_hz: 125
sensor_type: imu
