"""Internal. The algorithms, with no I/O and no clock.

On a finished series: `lep`, `fav`, `vop`, `cfp` and `css`, joined by `batch`.
On a stream: `keypoints`, `window`, `matcher` and `tree`.
"""
