"""From devices to calibrated, checked samples."""
