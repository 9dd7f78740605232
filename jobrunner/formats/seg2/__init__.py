"""SEG-2, the format of engineering seismographs and radars. It is read, and not written."""
