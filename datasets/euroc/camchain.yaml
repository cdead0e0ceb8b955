# The cameras of the EuRoC MAV dataset (Burri et al., IJRR 2016), as published.
cam0:
  camera_model: pinhole
  distortion_coeffs: [-0.28340811, 0.07395907, 0.00019359, 1.76187114e-05]
  distortion_model: radtan
  intrinsics: [458.654, 457.296, 367.215, 248.375]
  resolution: [752, 480]
  rostopic: /cam0/image_raw
cam1:
  T_cn_cnm1:
  - [0.9999972564778389, 0.0023120671924280593, 0.00037600810236755936, -0.11007380812718678]
  - [-0.0023171357232782503, 0.9998980485068738, 0.014089835846669979, 0.00039912154701415153]
  - [-0.00034339312057233125, -0.014090668452699002, 0.9999006626379046, -0.0008537025033580467]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  distortion_coeffs: [-0.28368365, 0.07451284, -0.00010473, -3.555907e-05]
  distortion_model: radtan
  intrinsics: [457.587, 456.134, 379.999, 255.238]
  resolution: [752, 480]
  rostopic: /cam1/image_raw
