"""Alarms, the brake and mail. The logic takes its clock as an argument and does no input or output."""
