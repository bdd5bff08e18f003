"""The series behind `bursty`: mentions of ten companies on Twitter, every 5 minutes for 55 days.

They are from the Numenta Anomaly Benchmark (Lavin and Ahmad, 2015; MIT licence, copyright Numenta Inc.).
"""

import os
from pathlib import Path

from platformdirs import user_cache_path

from sdncc_env.errors import InputError
from sdncc_env.files import file_digest

URL = "https://raw.githubusercontent.com/numenta/NAB/ea702d75cc2258d9d7dd35ca8e5e2539d71f3140/data/realTweets"
SHA256 = {
    "Twitter_volume_AAPL.csv": "826f5cf404c2890784a7824f7102fd00cb134a4948e12e44ec320d095cbbc217",
    "Twitter_volume_AMZN.csv": "234f5e63f19a62720dfb7ccfd6ecc8349b94d93b33ef8aafbdb17edda0b654f3",
    "Twitter_volume_CRM.csv": "e7133bf26479623d58fc7367107aea1cd7df6020420dece48b0eee4d26cdb28a",
    "Twitter_volume_CVS.csv": "f0bdc89cba3dd2265b47069187c750eeae18ef48f76f86067ee26ea1af9c3114",
    "Twitter_volume_FB.csv": "a7096bd646759486bda6796b5600cd33a4590f0842bf274ea7acba001b3ba591",
    "Twitter_volume_GOOG.csv": "3a39cc23d1ff6a0f234b55298d0c46c21d2e94ddb81a0dad9e1e46e3aaa9ec90",
    "Twitter_volume_IBM.csv": "4309bd56d28ddcbdc168e207da9717395fa2e9f74dba41fa768e0f7da8a116fa",
    "Twitter_volume_KO.csv": "f3aa8157043c6569911031535bd1f7a73b428b5a2d95238d79b9d5b88ceebbd2",
    "Twitter_volume_PFE.csv": "18d2804d6a5dae63fe711baaba9242dce38a32bfade3dcdee1d8a7c1a866e41b",
    "Twitter_volume_UPS.csv": "be50f06bbb9d020f37653c8c5cf19af63f77aa0019d8cf10849d91f4af455af4",
}
_TIMEOUTS_S = 3, 10  # to connect, and to wait for data


def _download(path: Path) -> None:
    import pooch

    downloader = pooch.HTTPDownloader(timeout=_TIMEOUTS_S)
    try:
        pooch.retrieve(f"{URL}/{path.name}", SHA256[path.name], path.name, path.parent, downloader=downloader)
    except (OSError, ValueError) as error:  # the second is for a wrong checksum
        raise InputError(
            f"bursty needs measured series, and could not download them. Put the ten files such as "
            f"{URL}/{path.name} in {path.parent}, or in a folder nab/ whose parent SDNCC_DATA names. "
            f"The cause: {error}"
        ) from None


def nab_files() -> list[Path]:
    """Those in `$SDNCC_DATA/nab`, which is never written to, or else downloads that are kept in the cache."""
    own = os.environ.get("SDNCC_DATA")
    folder = Path(own or os.environ.get("SDNCC_CACHE") or user_cache_path("sdncc"), "nab")
    paths = [folder / name for name in SHA256]
    for path in paths:
        if path.is_file() and file_digest(path).hex() == SHA256[path.name]:
            continue
        if own:
            raise InputError(
                f"bursty needs {path}, which is {'not the published file' if path.exists() else 'missing'}. "
                f"Put {URL}/{path.name} there, or unset SDNCC_DATA to have all ten files downloaded"
            )
        _download(path)
    return paths
