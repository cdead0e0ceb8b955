# The rig that scripts/demo simulates. docs/simulation.md explains the keys.
cam0:
  camera_model: pinhole
  intrinsics: [400.0, 400.0, 322.0, 238.0]
  distortion_model: equidistant
  distortion_coeffs: [-0.02, 0.01, -0.003, 0.0]
  resolution: [640, 480]
  T_cam_imu:
  - [0.0, -1.0, 0.0, 0.045]
  - [0.0, 0.0, -1.0, 0.012]
  - [1.0, 0.0, 0.0, -0.028]
  - [0.0, 0.0, 0.0, 1.0]
cam1:
  camera_model: pinhole
  intrinsics: [403.0, 402.5, 317.0, 243.0]
  distortion_model: equidistant
  distortion_coeffs: [-0.025, 0.012, -0.002, 0.0]
  resolution: [640, 480]
  T_cam_imu:
  - [0.0349, -0.9994, 0.0, -0.055]
  - [0.0, 0.0, -1.0, 0.012]
  - [0.9994, 0.0349, 0.0, -0.028]
  - [0.0, 0.0, 0.0, 1.0]
recording:
  duration_s: 10
  timeshift_cam_imu: -0.0234
