"""A device that `scada import` fills from logger files. It has settings and nothing to connect to."""

from drivers.contract import Kit
from drivers.file.settings import FileSettings

KIT = Kit(FileSettings, driver=None)
