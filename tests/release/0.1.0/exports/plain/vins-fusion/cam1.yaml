%YAML:1.0
camera_name: "cam1"
image_width: 640
image_height: 480
model_type: "PINHOLE"
distortion_parameters:
  k1: -0.25
  k2: 0.06
  p1: 0.0002
  p2: -0.0001
projection_parameters:
  fx: 400.0
  fy: 400.0
  cx: 322.0
  cy: 238.0
