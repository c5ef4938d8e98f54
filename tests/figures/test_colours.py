import numpy as np
import pytest
from matplotlib.colors import to_rgb

from placement.figures import style

# Viénot, Brettel and Mollon's simulations (1999), on linear RGB.
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
    "deuteranopia": [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
}


@pytest.mark.parametrize("vision", VISIONS)
def test_the_side_of_the_limit_shows_in_hue_and_the_steps_on_each_side_in_lightness(vision):
    seen = np.array([to_rgb(colour) for colour in style.RATIO_COLOURS]) ** 2.2 @ np.transpose(VISIONS[vision])
    blueness = (seen[:, 2] - seen[:, 1]) / (seen[:, 2] + seen[:, 1])
    lightness = 116 * (seen @ [0.2126, 0.7152, 0.0722]) ** (1 / 3) - 16  # CIE L*
    within, over = slice(style.FIRST_OVER), slice(style.FIRST_OVER, None)
    assert blueness[within].min() > 0 > blueness[over].max()
    assert np.diff(lightness[within]).max() < -8 and np.diff(lightness[over]).max() < -8
