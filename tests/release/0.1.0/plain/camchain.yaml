cam0:
  camera_model: pinhole
  distortion_coeffs: [-0.25, 0.06, 0.0002, -0.0001]
  distortion_model: radtan
  intrinsics: [400.0, 400.0, 322.0, 238.0]
  resolution: [640, 480]
  rostopic: /cam0/image_raw
cam1:
  T_cn_cnm1:
  - [0.999437813483121, -0.015193244879371176, -0.029886824691050393, -0.11056463051730021]
  - [0.015342489077805553, 0.9998709160555127, 0.0047706661176600655, -0.0006214227914707361]
  - [0.029810484883267766, -0.0052265223948850205, 0.9995419043015055, -0.0013997366672204997]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  distortion_coeffs: [-0.25, 0.06, 0.0002, -0.0001]
  distortion_model: radtan
  intrinsics: [400.0, 400.0, 322.0, 238.0]
  resolution: [640, 480]
  rostopic: /cam1/image_raw
