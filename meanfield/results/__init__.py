"""The frozen records that users get back, and how they are shown."""
