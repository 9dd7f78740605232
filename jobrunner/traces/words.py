"""Trace header words: where each format keeps them, and the names they go by.

A word has one canonical name: its USP mnemonic where SEG-Y and USP share it, else its SU name.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from jobrunner.errors import ParameterError, suggestion

DEAD = 30000
"""The value of StaCor that marks a dead trace."""
LIVE_TRACE_ID, DEAD_TRACE_ID = 1, 2
"""The values of trid by which SEG-Y and SU tell the two apart."""
LARGEST_SHORT = 2**15 - 1

SEGY_HEADER_BYTES = 240
USP_HEADER_BYTES = 256


@dataclass(frozen=True)
class Slot:
    """The bytes that hold a word."""

    offset: int
    """From 0; SEG-Y's byte numbers are one more."""
    type: str
    """A NumPy type code without a byte order: i2, u2, i4 or f4."""

    @property
    def size(self) -> int:
        return int(self.type[1])

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def overlaps(self, other: Slot) -> bool:
        return self.offset < other.offset + other.size and other.offset < self.offset + self.size

    def __str__(self) -> str:
        return f"bytes {self.offset + 1}-{self.offset + self.size}"


def _table(entries: str, first_byte: int) -> dict[str, Slot]:
    """Slots from ``name=byte:type`` entries, in which i2 goes without saying."""
    return {
        name: Slot(int(byte) - first_byte, type_code or "i2")
        for name, byte, type_code in re.findall(r"(\w+)=(\d+)(?::(\w+))?", entries)
    }


_USP_WORDS = """
    SGRNum=0 SGRAmp=2 SGRDat=4:i4 FlReFN=8 FlStNm=10 PREPIn=12 InStUn=14 InStAp=16 PREPRc=18
    RcStUn=20 RcStAp=22 ToStAp=24 ToTmAA=26 ToStUn=28 ToTmAU=30 SrComp=32 RcComp=34 SrStat=36
    RcStat=38 TrHdID=40 SrRcAz=42 SrPtXC=44:i4 SrPtYC=48:i4 RcPtXC=52:i4 RcPtYC=56:i4
    SrRcMX=60:i4 SrRcMY=64:i4 CDPBCX=68:i4 CDPBCY=72:i4 InTrCn=76:i4 FlDtEl=80 MulSkw=82
    PerSPO=84 InlSPO=86 TiLiIx=88 RedVel=180 RedTim=182 VPick1=184 VPick2=186 LRcCDP=188
    CabDep=190 WDepDP=192 DPOPer=194 ShtDep=196 UphlTm=198 DpPtLt=200:i4 DpPtLn=204:i4
    FoldNm=208 RecNum=210 TrcNum=212 SrcPnt=214 SrcLoc=216 PrRcNm=218 PrTrNm=220 SrPtEl=222
    SrPrLt=224:i4 SrPrLn=228:i4 DstUsg=232 RecInd=234 DstSgn=236 GrpElv=238 LinInd=240
    DphInd=242 DePtEl=244 RfSrEl=246 StaCor=248 DatShf=250 SoPtNm=252 ESPNum=254
"""
USP_SLOTS = _table(_USP_WORDS, first_byte=0) | {
    f"{stem}{pick:02}": Slot(96 + 4 * pick + shift, type_code)
    for pick in range(1, 21)
    for stem, shift, type_code in (("TVPT", 0, "i2"), ("TVPV", 2, "i2"), ("Horz", 0, "f4"))
}

# Bytes 1-180 by Seismic Unix's names; the rest as in SEG-Y revision 1, by segyio's.
_SEGY_WORDS = """
    tracl=1:i4 tracr=5:i4 fldr=9:i4 tracf=13:i4 ep=17:i4 cdp=21:i4 cdpt=25:i4 trid=29 nvs=31
    nhs=33 duse=35 offset=37:i4 gelev=41:i4 selev=45:i4 sdepth=49:i4 gdel=53:i4 sdel=57:i4
    swdep=61:i4 gwdep=65:i4 scalel=69 scalco=71 sx=73:i4 sy=77:i4 gx=81:i4 gy=85:i4 counit=89
    wevel=91 swevel=93 sut=95 gut=97 sstat=99 gstat=101 tstat=103 laga=105 lagb=107 delrt=109
    muts=111 mute=113 ns=115:u2 dt=117:u2 gain=119 igc=121 igi=123 corr=125 sfs=127 sfe=129
    slen=131 styp=133 stas=135 stae=137 tatyp=139 afilf=141 afils=143 nofilf=145 nofils=147
    lcf=149 hcf=151 lcs=153 hcs=155 year=157 day=159 hour=161 minute=163 sec=165 timbas=167
    trwf=169 grnors=171 grnofr=173 grnlof=175 gaps=177 otrav=179
    cdpx=181:i4 cdpy=185:i4 iline=189:i4 xline=193:i4 sp=197:i4 scalsp=201 trunit=203
    tdcm=205:i4 tdcp=209 tdunit=211 triden=213 sctrh=215 stype=217 sedm=219:i4 sede=223
    smm=225:i4 sme=229 smunit=231 uint1=233:i4 uint2=237:i4
"""
_SEGY_BY_SU_NAME = _table(_SEGY_WORDS, first_byte=1)

_MNEMONICS = {
    "fldr": "PrRcNm", "tracf": "PrTrNm", "nhs": "FoldNm", "offset": "DstSgn",
    "gelev": "GrpElv", "selev": "SrPtEl", "sdepth": "ShtDep", "gdel": "RfSrEl",
    "sx": "SrPtXC", "sy": "SrPtYC", "gx": "RcPtXC", "gy": "RcPtYC",
    "sut": "UphlTm", "sstat": "InStAp", "gstat": "RcStAp", "tstat": "StaCor",
    "mute": "VPick1", "timbas": "SGRAmp", "cdpx": "CDPBCX", "cdpy": "CDPBCY",
    "iline": "LinInd", "sp": "SrcLoc",
}  # fmt: skip

SEGY_SLOTS = {_MNEMONICS.get(name, name): slot for name, slot in _SEGY_BY_SU_NAME.items()} | {
    "Horz05": Slot(232, "f4"),
    "VPick2": Slot(236, "i2"),
}

_CANONICAL = (
    {name.lower(): name for name in USP_SLOTS | SEGY_SLOTS}
    | _MNEMONICS
    | {str(slot.offset + 1): _MNEMONICS.get(name, name) for name, slot in _SEGY_BY_SU_NAME.items()}
)
_SU_NAMES = {mnemonic: name for name, mnemonic in _MNEMONICS.items()}
TIME_WORDS = ("delrt", "ns", "dt", "sctrh")
"""The words of SEG-Y and SU that describe the time axis."""

_BYTE_POSITION = re.compile(r"([0-9]{1,3})(?::(i2|u2|i4|f4))?")


def canonical(word: str | int) -> str:
    """A word's one name, from a mnemonic, SU name or SEG-Y byte in any letter case.

    >>> canonical("OFFSET"), canonical(37), canonical(221), canonical("225:f4")
    ('DstSgn', 'DstSgn', '221:i4', '225:f4')
    """
    given = str(word).strip()
    if name := _CANONICAL.get(given.lower()):
        return name
    if slot := byte_slot(given.lower()):
        return f"{slot.offset + 1}:{slot.type}"
    names = [*USP_SLOTS, *_SEGY_BY_SU_NAME]
    hint = "; give a USP mnemonic (DstSgn), an SU name (offset) or a SEG-Y byte (37)"
    raise ParameterError((), f'"{given}" is not a header word{suggestion(given, names) or hint}')


def describe(word: str) -> str:
    """A canonical word with its other name, if it has one.

    >>> describe("DstSgn"), describe("cdp")
    ('DstSgn (offset)', 'cdp')
    """
    return f"{word} ({_SU_NAMES[word]})" if word in _SU_NAMES else word


def byte_slot(position: str) -> Slot | None:
    """The SEG-Y bytes that ``221`` or ``221:i2`` stands for, if it is such a position."""
    match = _BYTE_POSITION.fullmatch(position)
    if match is None:
        return None
    slot = Slot(int(match[1]) - 1, match[2] or "i4")
    return slot if 0 <= slot.offset <= SEGY_HEADER_BYTES - slot.size else None


def word_type(word: str) -> str:
    """The type code of a canonical word: the wider one, where the formats differ."""
    slot = SEGY_SLOTS.get(word) or USP_SLOTS.get(word) or byte_slot(word)
    assert slot is not None, word
    return slot.type
