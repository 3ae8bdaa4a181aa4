"""The frozen records that studies return, and their figures."""
