"""The suffixes that follow the recording's name in the names of the output files."""

CAMCHAIN = "-camchain-imucam.yaml"
IMU = "-imu.yaml"
TEXT = "-results-imucam.txt"
POSES = "-poses-imucam-imu0.csv"
JSON = "-result.json"
REPORT = "-report-imucam.html"
PICTURE = "-board-not-found.png"

CAMERAS = "-camchain.yaml"
CAMERAS_TEXT = "-results-cam.txt"
CAMERAS_POSES = "-poses-cam0.csv"
CAMERAS_JSON = "-result-cam.json"
CAMERAS_REPORT = "-report-cam.html"
ALLAN_REPORT = "-report-allan.html"

# A failed run renames an earlier run's files of these kinds. The first of each list is written only
# for a result that can be used.
RESULTS = (CAMCHAIN, IMU, TEXT, POSES, JSON)
CAMERAS_RESULTS = (CAMERAS, CAMERAS_TEXT, CAMERAS_POSES, CAMERAS_JSON)
ALL = (*RESULTS, REPORT, PICTURE)
CAMERAS_ALL = (*CAMERAS_RESULTS, CAMERAS_REPORT, PICTURE)
SET_ASIDE = ".earlier"
