"""Simulated CPHD files, from exact ranges between a platform and scatterers on the WGS 84 Earth."""

from dataclasses import dataclass
from datetime import UTC, datetime

import lxml.etree
import numpy as np
import sarkit.cphd
import sarkit.wgs84

C = 299_792_458.0
PRF_HZ, CARRIER_HZ, BAND_HZ, SPEED_MPS, SWATH_S = 2000.0, 9.6e9, 30e6, 110.0, 1.6e-6
CENTRES_M = (0.0, 0.131, 0.262)
START = datetime(2024, 5, 1, 12, tzinfo=UTC)
SCENE = np.array([39.78, -84.08, 250.0])
ORIGIN = sarkit.wgs84.geodetic_to_cartesian(SCENE)
EAST, NORTH, UP = (axis(SCENE) for axis in (sarkit.wgs84.east, sarkit.wgs84.north, sarkit.wgs84.up))
# East and north of the scene's centre, and the speed to the east.
MOVERS = ((-70.0, 60.0, 6.0), (55.0, -90.0, -5.0))
VECTORS = ("TxPos", "TxVel", "RcvPos", "RcvVel", "SRPPos")
SCALARS = ("TxTime", "RcvTime", "aFDOP", "aFRR1", "aFRR2", "FX1", "FX2", "TOA1", "TOA2", "TDTropoSRP")


@dataclass(frozen=True)
class Collection:
    """A flight to the north, past a scene 8 km to one side."""

    format: str = "CF8"
    domain: str = "FX"
    sign: int = -1
    scaled: bool = False
    behind_m: float = 0.0
    side: int = 1  # right-looking
    turn_mps2: float = 0.0
    stripmap: bool = False
    sliding_axes: bool = False
    lags: tuple[float, ...] = (0.0, 0.0, 0.0)
    pulses: int = 256

    def flight(self, time):
        time = np.asarray(time)[..., None]
        start = ORIGIN - self.side * 8000 * EAST - self.behind_m * NORTH + 5000 * UP
        turn = self.side * self.turn_mps2 * EAST
        return start + SPEED_MPS * NORTH * time + turn * time**2 / 2, SPEED_MPS * NORTH + turn * time

    def truth(self, time):
        """Yield each mover's range, Doppler, radial velocity and azimuth."""
        position, velocity = self.flight(time)
        for east, north, speed in MOVERS:
            sight = ORIGIN + (east + speed * time) * EAST + north * NORTH - position
            unit = sight / np.linalg.norm(sight)
            doppler = 2 * (velocity - speed * EAST) @ unit * CARRIER_HZ / C
            azimuth = np.arcsin(unit @ velocity / np.linalg.norm(velocity))
            yield np.linalg.norm(sight), doppler, speed * EAST @ unit, azimuth

    def parameters(self, channel):
        sent = 0.01 + (np.arange(self.pulses) + self.lags[channel]) / PRF_HZ
        point = ORIGIN + self.stripmap * SPEED_MPS * NORTH * sent[:, None]
        sender, sender_velocity = self.flight(sent)
        heard = sent
        for _ in range(3):
            receiver, velocity = self.flight(heard)
            receiver = receiver + 2 * CENTRES_M[channel] * velocity / SPEED_MPS
            heard = sent + (_length(sender - point) + _length(receiver - point)) / C
        closing = sum(
            (v * (p - point)).sum(axis=1) / _length(p - point)
            for p, v in ((sender, sender_velocity), (receiver, velocity))
        )
        wobble = self.sliding_axes * np.sin(np.arange(self.pulses) / 7 + channel)
        middle, step = (CARRIER_HZ, 1 / SWATH_S / 1.3) if self.domain == "FX" else (0, 1 / BAND_HZ / 1.3)
        step = step * (1 + 0.01 * wobble)
        return dict(  # noqa: C408
            TxTime=sent, TxPos=sender, TxVel=sender_velocity, RcvTime=heard, RcvPos=receiver, RcvVel=velocity,
            SRPPos=point, aFDOP=-closing / C, FX1=CARRIER_HZ - BAND_HZ / 2, FX2=CARRIER_HZ + BAND_HZ / 2,
            TOA1=-SWATH_S / 2, TOA2=SWATH_S / 2, SC0=middle - step * (36 + wobble), SCSS=step, SIGNAL=1,
        )  # fmt: skip

    def signal(self, vectors, channel):
        ground = np.random.default_rng(1)
        places = [(*ground.uniform((-135, -250), (135, 250)), 0.0) for _ in range(100)]
        strengths = [*(3 * ground.standard_normal((100, 2)) @ (1, 1j)), 0.25, 0.25]
        axis = vectors["SC0"][:, None] + vectors["SCSS"][:, None] * np.arange(72)
        time = (vectors["TxTime"] + vectors["RcvTime"])[:, None] / 2
        total = np.random.default_rng(channel + 2).standard_normal((*axis.shape, 2)) @ (0.3, 0.3j)
        for (east, north, speed), strength in zip([*places, *MOVERS], strengths, strict=True):
            place = ORIGIN + (east + speed * time) * EAST + north * NORTH
            ends = (vectors["TxPos"], vectors["RcvPos"])
            delay = sum(_length(end - place) - _length(end - vectors["SRPPos"]) for end in ends)[:, None] / C
            if self.domain == "FX":
                total += strength * np.exp(2j * np.pi * self.sign * axis * delay)
            else:
                phase = np.exp(2j * np.pi * self.sign * CARRIER_HZ * delay)
                total += 7 * strength * np.sinc(BAND_HZ * (axis - delay)) * phase
        return total * (np.abs(axis - CARRIER_HZ) <= BAND_HZ / 2 + 1e6) if self.domain == "FX" else total

    def write(self, path, spoil=lambda xml, vectors: None):
        """Write the file. ``spoil`` may change the XML and the parameters once the signal is made."""
        xml = self._xml()
        tree, all_vectors, signals = xml.elem.getroottree(), [], []
        for channel in range(len(self.lags)):
            vectors = np.zeros(self.pulses, sarkit.cphd.get_pvp_dtype(tree))
            for name, values in self.parameters(channel).items():
                vectors[name] = values
            signals.append(self._stored(self.signal(vectors, channel), vectors))
            all_vectors.append(vectors)
        times = np.concatenate([vectors["TxTime"] for vectors in all_vectors])
        xml["Global"]["Timeline"] = {"CollectionStart": START, "TxTime1": times.min(), "TxTime2": times.max()}
        xml["ReferenceGeometry"] = sarkit.cphd.compute_reference_geometry(tree, all_vectors[0])
        spoil(xml, all_vectors)
        with path.open("wb") as file, sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=tree)) as writer:
            for channel, (signal, vectors) in enumerate(zip(signals, all_vectors, strict=True)):
                writer.write_signal(f"ch{channel}", signal)
                writer.write_pvp(f"ch{channel}", vectors)
        return path

    def _stored(self, signal, vectors):
        dtype = sarkit.cphd.binary_format_string_to_dtype(self.format)
        full = {"CF8": 1, "CI4": 32000, "CI2": 127}[self.format]
        if self.scaled:
            headroom = np.random.default_rng(9).uniform(1, 1.5, len(signal))
            vectors["AmpSF"] = headroom * np.abs(signal).max(axis=1) / full
        signal = signal / (vectors["AmpSF"][:, None] if self.scaled else 250 / full)
        if self.format == "CF8":
            return signal.astype(dtype)
        stored = np.empty(signal.shape, dtype)
        stored["real"], stored["imag"] = np.rint(signal.real), np.rint(signal.imag)
        return stored

    def _xml(self):
        xml = sarkit.cphd.ElementWrapper(
            lxml.etree.Element("{http://api.nsgreg.nga.mil/schema/cphd/1.1.0}CPHD")
        )
        names = [f"ch{channel}" for channel in range(len(self.lags))]
        fields = (
            dict.fromkeys(VECTORS, "3f8") | dict.fromkeys((*SCALARS, "SC0", "SCSS"), "f8") | {"SIGNAL": "i8"}
        )
        words = 0
        for name, kind in (fields | ({"AmpSF": "f8"} if self.scaled else {})).items():
            xml["PVP"][name] = {
                "Offset": words,
                "Size": np.dtype(kind).itemsize // 8,
                "dtype": np.dtype(kind),
            }
            words += np.dtype(kind).itemsize // 8
        corners = [(-130, -250), (-130, 250), (130, 250), (130, -250)]
        fixed = {"FXFixed": True, "TOAFixed": True, "SRPFixed": not self.stripmap}
        middle_s, dwell_s = 0.01 + self.pulses / PRF_HZ / 2, (self.pulses - 20) / PRF_HZ
        xml.from_dict({
            "CollectionID": {
                "CollectorName": "simulated", "CoreName": "simulated", "CollectType": "MONOSTATIC",
                "RadarMode": {"ModeType": "STRIPMAP" if self.stripmap else "SPOTLIGHT"},
                "Classification": "UNCLASSIFIED", "ReleaseInfo": "UNRESTRICTED",
            },
            "Global": {
                "DomainType": self.domain, "SGN": self.sign,
                "FxBand": {"FxMin": CARRIER_HZ - BAND_HZ / 2, "FxMax": CARRIER_HZ + BAND_HZ / 2},
                "TOASwath": {"TOAMin": -SWATH_S / 2, "TOAMax": SWATH_S / 2},
            },
            "SceneCoordinates": {
                "EarthModel": "WGS_84", "IARP": {"ECF": ORIGIN, "LLH": SCENE},
                "ReferenceSurface": {"Planar": {"uIAX": EAST, "uIAY": NORTH}},
                "ImageArea": {"X1Y1": corners[0], "X2Y2": corners[2]},
                "ImageAreaCornerPoints": sarkit.wgs84.cartesian_to_geodetic(
                    [ORIGIN + x * EAST + y * NORTH for x, y in corners]
                )[:, :2],
            },
            "Data": {
                "SignalArrayFormat": self.format, "NumBytesPVP": 8 * words, "NumCPHDChannels": len(names),
                "NumSupportArrays": 0,
                "Channel": [
                    {
                        "Identifier": name, "NumVectors": self.pulses, "NumSamples": 72,
                        "SignalArrayByteOffset": index * self.pulses * 72 * int(self.format[2]),
                        "PVPArrayByteOffset": index * self.pulses * 8 * words,
                    }
                    for index, name in enumerate(names)
                ],
            },
            "Channel": {
                "RefChId": names[0], **{f"{key}CPHD": value for key, value in fixed.items()},
                "Parameters": [
                    {
                        "Identifier": name, "RefVectorIndex": self.pulses // 2, **fixed, "SignalNormal": True,
                        "Polarization": {"TxPol": "H", "RcvPol": "H"}, "FxC": CARRIER_HZ, "FxBW": BAND_HZ,
                        "TOASaved": SWATH_S, "DwellTimes": {"CODId": "centre", "DwellId": "dwell"},
                    }
                    for name in names
                ],
            },
            "Dwell": {
                "NumCODTimes": 1, "CODTime": [{"Identifier": "centre", "CODTimePoly": [[middle_s]]}],
                "NumDwellTimes": 1, "DwellTime": [{"Identifier": "dwell", "DwellTimePoly": [[dwell_s]]}],
            },
        })  # fmt: skip
        return xml


def _length(vectors):
    return np.linalg.norm(vectors, axis=-1)
