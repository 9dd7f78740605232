"""The six-letter mnemonics that old decks use, each with its place in a 256-byte header."""

from jobrunner.traces.slot import Slot

MNEMONIC_WORDS = {
    "SGRNum": Slot(0, "i2"),  # recorder unit
    "SGRAmp": Slot(2, "i2"),  # recorder setting
    "SGRDat": Slot(4, "i4"),  # date, in Unix seconds
    "FlReFN": Slot(8, "i2"),  # field file
    "FlStNm": Slot(10, "i2"),  # field station
    "PREPIn": Slot(12, "i2"),  # source static from PREP
    "InStUn": Slot(14, "i2"),  # source static to apply
    "InStAp": Slot(16, "i2"),  # source static applied
    "PREPRc": Slot(18, "i2"),  # receiver static from PREP
    "RcStUn": Slot(20, "i2"),  # receiver static to apply
    "RcStAp": Slot(22, "i2"),  # receiver static applied
    "ToStAp": Slot(24, "i2"),  # statics applied
    "ToTmAA": Slot(26, "i2"),  # time shifts applied
    "ToStUn": Slot(28, "i2"),  # statics to apply
    "ToTmAU": Slot(30, "i2"),  # time shifts to apply
    "SrComp": Slot(32, "i2"),  # source component
    "RcComp": Slot(34, "i2"),  # receiver component
    "SrStat": Slot(36, "i2"),  # source to floating datum
    "RcStat": Slot(38, "i2"),  # receiver to floating datum
    "TrHdID": Slot(40, "i2"),  # kind of header
    "SrRcAz": Slot(42, "i2"),  # azimuth
    "SrPtXC": Slot(44, "i4"),  # source x
    "SrPtYC": Slot(48, "i4"),  # source y
    "RcPtXC": Slot(52, "i4"),  # receiver x
    "RcPtYC": Slot(56, "i4"),  # receiver y
    "SrRcMX": Slot(60, "i4"),  # midpoint x
    "SrRcMY": Slot(64, "i4"),  # midpoint y
    "CDPBCX": Slot(68, "i4"),  # bin x
    "CDPBCY": Slot(72, "i4"),  # bin y
    "InTrCn": Slot(76, "i4"),  # trace count
    "FlDtEl": Slot(80, "i2"),  # floating datum
    "MulSkw": Slot(82, "i2"),  # multiplexer skew
    "PerSPO": Slot(84, "i2"),  # source offset across the line
    "InlSPO": Slot(86, "i2"),  # source offset along the line
    "TiLiIx": Slot(88, "i2"),  # tie line
    "RedVel": Slot(180, "i2"),  # reduction velocity
    "RedTim": Slot(182, "i2"),  # reduced start time
    "VPick1": Slot(184, "i2"),  # ON mute time
    "VPick2": Slot(186, "i2"),  # OFF mute time
    "LRcCDP": Slot(188, "i2"),  # last record's CDP
    "CabDep": Slot(190, "i2"),  # cable depth
    "WDepDP": Slot(192, "i2"),  # water depth
    "DPOPer": Slot(194, "i2"),  # CDP offset across the line
    "ShtDep": Slot(196, "i2"),  # source depth
    "UphlTm": Slot(198, "i2"),  # uphole time
    "DpPtLt": Slot(200, "i4"),  # CDP latitude
    "DpPtLn": Slot(204, "i4"),  # CDP longitude
    "FoldNm": Slot(208, "i2"),  # fold
    "RecNum": Slot(210, "i2"),  # record
    "TrcNum": Slot(212, "i2"),  # trace in the record
    "SrcPnt": Slot(214, "i2"),  # shot point over the CDP
    "SrcLoc": Slot(216, "i2"),  # source station times ten
    "PrRcNm": Slot(218, "i2"),  # field record
    "PrTrNm": Slot(220, "i2"),  # channel
    "SrPtEl": Slot(222, "i2"),  # source elevation
    "SrPrLt": Slot(224, "i4"),  # source latitude
    "SrPrLn": Slot(228, "i4"),  # source longitude
    "DstUsg": Slot(232, "i2"),  # unsigned offset
    "RecInd": Slot(234, "i2"),  # receiver station
    "DstSgn": Slot(236, "i2"),  # signed offset
    "GrpElv": Slot(238, "i2"),  # receiver elevation
    "LinInd": Slot(240, "i2"),  # inline
    "DphInd": Slot(242, "i2"),  # CDP or crossline
    "DePtEl": Slot(244, "i2"),  # CDP elevation
    "RfSrEl": Slot(246, "i2"),  # datum
    "StaCor": Slot(248, "i2"),  # static, or 30000 for a dead trace
    "DatShf": Slot(250, "i2"),  # shift to the datum
    "SoPtNm": Slot(252, "i2"),  # shot point
    "ESPNum": Slot(254, "i2"),  # shot point's letter and ten thousands
}

PICK_WORDS = {
    f"{stem}{pick:02}": Slot(96 + 4 * pick + shift, type_code)
    for pick in range(1, 21)
    for stem, shift, type_code in (("TVPT", 0, "i2"), ("TVPV", 2, "i2"), ("Horz", 0, "f4"))
}
"""Twenty pairs of a time and a velocity. Each pair's bytes also serve as one float."""
