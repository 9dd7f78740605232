"""The words of the standard 240-byte trace header, whose byte numbers users give as names."""

from jobrunner.traces.slot import Slot

# Bytes 1-180 go by Seismic Unix's names; the rest, as in SEG-Y revision 1, by segyio's.
STANDARD_WORDS = {
    "tracl": Slot.at_byte(1, "i4"),  # trace in the line
    "tracr": Slot.at_byte(5, "i4"),  # trace in the file
    "fldr": Slot.at_byte(9, "i4"),  # field record
    "tracf": Slot.at_byte(13, "i4"),  # channel
    "ep": Slot.at_byte(17, "i4"),  # source point
    "cdp": Slot.at_byte(21, "i4"),  # ensemble
    "cdpt": Slot.at_byte(25, "i4"),  # trace in the ensemble
    "trid": Slot.at_byte(29, "i2"),  # kind of trace
    "nvs": Slot.at_byte(31, "i2"),  # traces summed vertically
    "nhs": Slot.at_byte(33, "i2"),  # fold
    "duse": Slot.at_byte(35, "i2"),  # production or test
    "offset": Slot.at_byte(37, "i4"),  # from source to receiver
    "gelev": Slot.at_byte(41, "i4"),  # receiver elevation
    "selev": Slot.at_byte(45, "i4"),  # surface elevation at the source
    "sdepth": Slot.at_byte(49, "i4"),  # source depth
    "gdel": Slot.at_byte(53, "i4"),  # datum at the receiver
    "sdel": Slot.at_byte(57, "i4"),  # datum at the source
    "swdep": Slot.at_byte(61, "i4"),  # water depth at the source
    "gwdep": Slot.at_byte(65, "i4"),  # water depth at the receiver
    "scalel": Slot.at_byte(69, "i2"),  # scalar of bytes 41-68
    "scalco": Slot.at_byte(71, "i2"),  # scalar of coordinates
    "sx": Slot.at_byte(73, "i4"),  # source x
    "sy": Slot.at_byte(77, "i4"),  # source y
    "gx": Slot.at_byte(81, "i4"),  # receiver x
    "gy": Slot.at_byte(85, "i4"),  # receiver y
    "counit": Slot.at_byte(89, "i2"),  # coordinates are lengths or angles
    "wevel": Slot.at_byte(91, "i2"),  # weathering velocity
    "swevel": Slot.at_byte(93, "i2"),  # velocity below the weathering
    "sut": Slot.at_byte(95, "i2"),  # uphole time at the source
    "gut": Slot.at_byte(97, "i2"),  # uphole time at the receiver
    "sstat": Slot.at_byte(99, "i2"),  # source static
    "gstat": Slot.at_byte(101, "i2"),  # receiver static
    "tstat": Slot.at_byte(103, "i2"),  # total static applied
    "laga": Slot.at_byte(105, "i2"),  # lag from the header to the time break
    "lagb": Slot.at_byte(107, "i2"),  # lag from the time break to the shot
    "delrt": Slot.at_byte(109, "i2"),  # time of the first sample
    "muts": Slot.at_byte(111, "i2"),  # start of the mute
    "mute": Slot.at_byte(113, "i2"),  # end of the mute
    "ns": Slot.at_byte(115, "u2"),  # samples
    "dt": Slot.at_byte(117, "u2"),  # interval in microseconds
    "gain": Slot.at_byte(119, "i2"),  # kind of instrument gain
    "igc": Slot.at_byte(121, "i2"),  # instrument gain in dB
    "igi": Slot.at_byte(123, "i2"),  # initial gain in dB
    "corr": Slot.at_byte(125, "i2"),  # correlated or not
    "sfs": Slot.at_byte(127, "i2"),  # sweep's first frequency
    "sfe": Slot.at_byte(129, "i2"),  # sweep's last frequency
    "slen": Slot.at_byte(131, "i2"),  # sweep length
    "styp": Slot.at_byte(133, "i2"),  # kind of sweep
    "stas": Slot.at_byte(135, "i2"),  # sweep's first taper
    "stae": Slot.at_byte(137, "i2"),  # sweep's last taper
    "tatyp": Slot.at_byte(139, "i2"),  # kind of taper
    "afilf": Slot.at_byte(141, "i2"),  # alias filter frequency
    "afils": Slot.at_byte(143, "i2"),  # alias filter slope
    "nofilf": Slot.at_byte(145, "i2"),  # notch frequency
    "nofils": Slot.at_byte(147, "i2"),  # notch slope
    "lcf": Slot.at_byte(149, "i2"),  # low cut
    "hcf": Slot.at_byte(151, "i2"),  # high cut
    "lcs": Slot.at_byte(153, "i2"),  # low-cut slope
    "hcs": Slot.at_byte(155, "i2"),  # high-cut slope
    "year": Slot.at_byte(157, "i2"),
    "day": Slot.at_byte(159, "i2"),  # day of the year
    "hour": Slot.at_byte(161, "i2"),
    "minute": Slot.at_byte(163, "i2"),
    "sec": Slot.at_byte(165, "i2"),
    "timbas": Slot.at_byte(167, "i2"),  # local time, GMT or other
    "trwf": Slot.at_byte(169, "i2"),  # integer samples weigh 2 to the minus this
    "grnors": Slot.at_byte(171, "i2"),  # group at roll switch position one
    "grnofr": Slot.at_byte(173, "i2"),  # group of the first trace
    "grnlof": Slot.at_byte(175, "i2"),  # group of the last trace
    "gaps": Slot.at_byte(177, "i2"),  # groups dropped
    "otrav": Slot.at_byte(179, "i2"),  # overtravel
    "cdpx": Slot.at_byte(181, "i4"),  # ensemble x
    "cdpy": Slot.at_byte(185, "i4"),  # ensemble y
    "iline": Slot.at_byte(189, "i4"),  # inline
    "xline": Slot.at_byte(193, "i4"),  # crossline
    "sp": Slot.at_byte(197, "i4"),  # shot point
    "scalsp": Slot.at_byte(201, "i2"),  # scalar of the shot point
    "trunit": Slot.at_byte(203, "i2"),  # unit of the samples
    "tdcm": Slot.at_byte(205, "i4"),  # transduction constant
    "tdcp": Slot.at_byte(209, "i2"),  # its power of ten
    "tdunit": Slot.at_byte(211, "i2"),  # its unit
    "triden": Slot.at_byte(213, "i2"),  # device
    "sctrh": Slot.at_byte(215, "i2"),  # scalar of bytes 95-114
    "stype": Slot.at_byte(217, "i2"),  # kind of source
    "sedm": Slot.at_byte(219, "i4"),  # source direction
    "sede": Slot.at_byte(223, "i2"),  # more of the source direction
    "smm": Slot.at_byte(225, "i4"),  # source measurement
    "sme": Slot.at_byte(229, "i2"),  # its power of ten
    "smunit": Slot.at_byte(231, "i2"),  # its unit
    "uint1": Slot.at_byte(233, "i4"),  # unassigned
    "uint2": Slot.at_byte(237, "i4"),  # unassigned
}
