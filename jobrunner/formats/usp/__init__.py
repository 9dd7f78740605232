"""USP, the format of Amoco's Unix Seismic Processing."""
