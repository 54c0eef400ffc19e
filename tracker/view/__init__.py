"""Notices when the view is lost. Start reading at `check.py`."""
