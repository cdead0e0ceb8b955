# The board of the TUM-VI dataset, 512 x 512 (Schubert et al., IROS 2018), as published.
tagCols: 6
tagRows: 6
tagSize: 0.088
tagSpacing: 0.3
target_type: aprilgrid
