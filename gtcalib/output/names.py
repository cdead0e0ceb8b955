"""What follows the recording's name in each output's."""

CAMCHAIN = "-camchain-imucam.yaml"
IMU = "-imu.yaml"
TEXT = "-results-imucam.txt"
POSES = "-poses-imucam-imu0.csv"
JSON = "-result.json"

ALL = (CAMCHAIN, IMU, TEXT, POSES, JSON)
