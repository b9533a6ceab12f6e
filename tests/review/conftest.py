from tests.review.folders import _originals, analysis, dosed, recording, set_zone  # noqa: F401
