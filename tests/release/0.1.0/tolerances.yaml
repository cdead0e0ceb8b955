reference: plain/truth.yaml
rotation_deg: 0.5
translation_m: 0.003
timeshift_s: 0.001
reprojection_px: 0.4
allow_warnings: true
