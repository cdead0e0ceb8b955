cam0:
  camera_model: pinhole
  distortion_coeffs: [-0.02, 0.01, -0.003, 0.0]
  distortion_model: equidistant
  intrinsics: [400.0, 401.0, 322.0, 238.0]
  resolution: [640, 480]
  rostopic: /cam0/image_raw
