cam0:
  T_cam_imu:
  - [0.02006771318318018, -0.9997501358554228, -0.009846458483157737, 0.05]
  - [0.014894619797024807, 0.010146295456649556, -0.9998375883060251, 0.02]
  - [0.9996876698192789, 0.019917794696434222, 0.015094511112686152, -0.03]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  distortion_coeffs: [-0.25, 0.06, 0.0002, -0.0001]
  distortion_model: radtan
  intrinsics: [400.0, 400.0, 322.0, 238.0]
  line_delay: 0.0
  phase_s: 0.0
  rate_hz: 10.0
  resolution: [640, 480]
  rostopic: /cam0/image_raw
  timeshift_cam_imu: 0.012
cam1:
  T_cam_imu:
  - [-0.010047356354251205, -0.9999375245986142, 0.004898727374351896, -0.06]
  - [0.019969761905728828, -0.005098648658789583, -0.9997875836352855, 0.02]
  - [0.9997500983944537, -0.009947395712032018, 0.0200197422268383, -0.03]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  distortion_coeffs: [-0.25, 0.06, 0.0002, -0.0001]
  distortion_model: radtan
  intrinsics: [400.0, 400.0, 322.0, 238.0]
  line_delay: 0.0
  phase_s: 0.0
  rate_hz: 10.0
  resolution: [640, 480]
  rostopic: /cam1/image_raw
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
  rostopic: /imu0
  time_offset: 0.0
  update_rate: 125.0
recording:
  accelerometer_bias: [0.08, -0.05, 0.11]
  bias_walk: false
  camera_rate_hz: 10.0
  corner_noise_px: 0.1
  corner_squares: true
  duration_s: 5.0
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
  tagCols: 3
  tagRows: 3
  tagSize: 0.15
  tagSpacing: 0.3
  target_type: aprilgrid
