cam0:
  T_cam_imu:
  - [0.0, -1.0, 0.0, 0.045]
  - [0.0, 0.0, -1.0, 0.012]
  - [1.0, 0.0, 0.0, -0.028]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  distortion_coeffs: [-0.02, 0.01, -0.003, 0.0]
  distortion_model: equidistant
  intrinsics: [400.0, 401.0, 322.0, 238.0]
  line_delay: 2.0e-05
  phase_s: 0.0
  rate_hz: 20.0
  resolution: [640, 480]
  rostopic: /cam0/image_raw
  timeshift_cam_imu: 0.012
imu0:
  T_i_b:
  - [1.0, 0.0, 0.0, 0.0]
  - [0.0, 1.0, 0.0, 0.0]
  - [0.0, 0.0, 1.0, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  accelerometer_bias: [0.0, 0.0, 0.0]
  accelerometer_noise_density: 0.002
  accelerometer_random_walk: 0.0003
  accelerometers:
    M:
    - [1.01, 0.0, 0.0]
    - [0.004, 0.99, 0.0]
    - [-0.003, 0.002, 1.005]
    rx_i: [0.0, 0.0, 0.0]
    ry_i: [0.0, 0.0, 0.0]
    rz_i: [0.0, 0.0, 0.0]
  gyroscope_bias: [0.0, 0.0, 0.0]
  gyroscope_noise_density: 0.00017
  gyroscope_random_walk: 2.0e-05
  gyroscopes:
    A:
    - [0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0]
    C_gyro_i:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
    M:
    - [0.995, 0.0, 0.0]
    - [0.002, 1.008, 0.0]
    - [0.001, -0.003, 1.002]
  model: scale-misalignment-size-effect
  rostopic: /imu0
  time_offset: 0.0
  update_rate: 200.0
imu1:
  T_i_b:
  - [0.0, 1.0, 0.0, 0.05]
  - [-1.0, 0.0, 0.0, -0.03]
  - [0.0, 0.0, 1.0, 0.02]
  - [0.0, 0.0, 0.0, 1.0]
  accelerometer_bias: [0.0, 0.0, 0.0]
  accelerometer_noise_density: 0.002
  accelerometer_random_walk: 0.0003
  accelerometers:
    M:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
    rx_i: [0.0, 0.0, 0.0]
    ry_i: [0.0, 0.0, 0.0]
    rz_i: [0.0, 0.0, 0.0]
  gyroscope_bias: [0.0, 0.0, 0.0]
  gyroscope_noise_density: 0.00017
  gyroscope_random_walk: 2.0e-05
  gyroscopes:
    A:
    - [0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0]
    C_gyro_i:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
    M:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
  model: scale-misalignment-size-effect
  rostopic: /imu1
  time_offset: 0.004
  update_rate: 200.0
recording:
  accelerometer_bias: [0.08, -0.05, 0.11]
  bias_walk: false
  camera_rate_hz: 20.0
  corner_noise_px: 0.1
  corner_squares: true
  duration_s: 12.0
  exposure_s: 0.0
  gravity: [0.0, -9.81, 0.0]
  gyroscope_bias: [0.004, -0.012, 0.007]
  image_noise: 2.0
  imu_noise_scale: 1.0
  move_scale: 1.0
  outlier_share: 0.0
  period_s: 0.0
  seed: 0
  speed: 1.0
  tag_border_cells: 2
  timeshift_cam_imu: 0.012
  turn_scale: [1.0, 1.0, 1.0]
target:
  tagCols: 6
  tagRows: 6
  tagSize: 0.088
  tagSpacing: 0.3
  target_type: aprilgrid
