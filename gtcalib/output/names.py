"""What follows the recording's name in each output's."""

CAMCHAIN = "-camchain-imucam.yaml"
IMU = "-imu.yaml"
TEXT = "-results-imucam.txt"
POSES = "-poses-imucam-imu0.csv"
JSON = "-result.json"
REPORT = "-report-imucam.html"
PICTURE = "-board-not-found.png"

RESULTS = (CAMCHAIN, IMU, TEXT, POSES)  # Written only for a result that can be used.
ALL = (*RESULTS, JSON, REPORT, PICTURE)
SET_ASIDE = ".earlier"
