"""Occupancy maps in the format of ROS's map_server, read by Nav2's rules. Every cell that is not free is blocked."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from dhdc_ros.errors import InputError
from dhdc_ros.formats import limits
from dhdc_ros.formats.text import open_input
from dhdc_ros.formats.yaml_file import read_yaml
from dhdc_ros.model.arrays import Flags, Floats
from dhdc_ros.model.obstacles import OccupancyMap

_FORMATS = ("PPM", "PNG", "BMP", "JPEG")  # Pillow's PPM reads PGM and PBM too
_BAND = 2**20  # cells


def load_map(path: Path) -> OccupancyMap:
    """Read a map from its YAML file."""
    if path.suffix.lower() in (".pgm", ".png", ".bmp", ".jpg", ".jpeg"):
        raise InputError(f"{path}: this is a map's image; name the YAML file that describes it")
    document = read_yaml(path).mapping()
    resolution = document.get("resolution").positive(1e-4, 1e4)
    x, y, yaw = document.get("origin").vector(3)
    occupied = document.get("occupied_thresh").number(0, 1)
    free = document.get("free_thresh").number(0, 1)
    negate = document.get("negate").flag()
    mode = document.get("mode").otherwise("trinary").text().lower()
    if mode not in ("trinary", "scale", "raw"):
        document.get("mode").expected("trinary, scale or raw")
    image = _read_image(document.get("image").path(path.parent))
    blocked = np.empty((image.height, image.width), bool)
    rows = max(_BAND // image.width, 1)
    for top in range(0, image.height, rows):
        shade, alpha = _shades(image.crop((0, top, image.width, min(top + rows, image.height))))
        blocked[::-1][top : top + rows] = ~_is_free(shade, alpha, mode, negate, free, occupied)
    return OccupancyMap(blocked, resolution, (x, y, yaw))


def _is_free(shade: Floats, alpha: Floats | None, mode: str, negate: bool, free: float, occupied: float) -> Flags:
    if mode == "raw":
        return np.floor(shade * 255 + 0.5) == 0
    if mode == "trinary" and alpha is not None:
        shade = (3 * shade + alpha) / 4
    occupancy = shade if negate else 1 - shade
    is_free = (occupancy < free) & (occupancy <= occupied)
    return is_free if alpha is None else is_free & (alpha == 1)


def _shades(image: Image.Image) -> tuple[Floats, Floats | None]:
    """Brightness and, if the image has it, opacity: each from 0 to 1."""
    if image.mode.startswith("I"):  # 16 bits
        values = np.asarray(image)
        clear = image.info.get("transparency")
        return values / 65535, None if clear is None else (values != clear).astype(float)
    if image.mode in ("LA", "PA", "RGBA") or "transparency" in image.info:
        pixels = np.asarray(image.convert("RGBA"))
        return pixels[..., :3].sum(-1) / 765, pixels[..., 3] / 255
    if image.mode == "L":
        return np.asarray(image) / 255, None
    return np.asarray(image.convert("RGB")).sum(-1) / 765, None


def _read_image(path: Path) -> Image.Image:
    too_large = InputError(f"{path}: the image has more than the limit of {limits.MAP_CELLS:,} cells")
    with open_input(path, limits.MAP_BYTES) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            image = Image.open(file, formats=_FORMATS)
            if image.width * image.height > limits.MAP_CELLS:
                raise too_large
            image.load()
        except Image.DecompressionBombError:
            raise too_large from None
        except Image.UnidentifiedImageError:
            raise InputError(f"{path}: not a PGM, PNG, BMP or JPEG image") from None
        except (OSError, ValueError, SyntaxError, OverflowError, EOFError) as error:
            raise InputError(f"{path}: the image is damaged or cut short: {error}") from None
    if image.mode == "F":
        raise InputError(f"{path}: the image holds floating-point pixels; save it as PGM or PNG")
    return image
