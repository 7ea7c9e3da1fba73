from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor

from cubejax.draw.cubes import animate_cube, draw_cube, to_text
from cubejax.errors import InputError
from cubejax.notation.cubes import read_cube
from cubejax.notation.moves import Move, apply_moves
from cubejax.position import scene

SVG = "{http://www.w3.org/2000/svg}"
JAPANESE = "OGWRWWRWRBRRGRRGBBYOGYGWWGWROOBBGBBGYBBOOWOOGYRWYYYOYY"


def colours_in(image, size=3):
    """Reads the stickers of the unfolded cube back off a picture."""
    labels = [shape for shape in scene.unfolded(size, np.full(6 * size**2, ""), True) if isinstance(shape, scene.Label)]
    names = {ImageColor.getrgb(paint): name for name, paint in scene.PAINTS.items()}
    image, scale = image.convert("RGB"), image.width / scene.WIDTH
    return "".join(names[image.getpixel((x * scale, y * scale))] for x, y, text, *_ in labels if text.isdigit())


@pytest.mark.parametrize(("text", "size"), [(JAPANESE, 3), ("WBWGRRWOGYYROBBWROYGYGBO", 2)])
def test_a_cube_is_drawn_in_its_own_colours(tmp_path, text, size):
    draw_cube(text, tmp_path / "cube.PNG")
    with Image.open(tmp_path / "cube.PNG") as image:
        assert colours_in(image, size) == text
    assert read_cube(to_text(read_cube(text)).plain) == read_cube(text)


def test_the_terminal_shows_the_cube_as_it_is_held():
    assert to_text(read_cube("R y", 2)).plain.split() == list("WWGG" + "GYRRWBOO" * 2 + "BBYY")


def test_an_engine_state_can_be_drawn(tmp_path):
    draw_cube(read_cube("R U").stickers, tmp_path / "cube.svg")
    assert (tmp_path / "cube.svg").read_text() == read_cube("R U")._repr_svg_()


def test_a_users_text_stays_text(tmp_path):
    draw_cube("R", tmp_path / "cube.svg", caption="</text><script>&\x1b\ufffe")
    root = ElementTree.parse(tmp_path / "cube.svg").getroot()
    assert {element.tag.removeprefix(SVG) for element in root} == {"title", "rect", "polygon", "text"}
    assert root[-1].text == r"</text><script>&\x1b\ufffe"
    assert "\x1b" not in to_text(read_cube(JAPANESE.replace("W", "\x1b"))).plain


def test_a_gif_runs_from_the_cube_to_solved(tmp_path):
    animate_cube(JAPANESE, "R U' F U2 R'", tmp_path / "cube.gif")
    with Image.open(tmp_path / "cube.gif") as image:
        assert image.n_frames == 26
        assert colours_in(image) == JAPANESE
        image.seek(25)
        assert colours_in(image) == "".join(colour * 9 for colour in "WRGBOY")


@pytest.mark.parametrize("kind", ["U", "R", "F", "D", "L", "B", "Rw", "M", "y"])
def test_a_layer_turns_the_way_that_its_move_does(kind):
    def stickers(shapes):
        return {shape.paint: shape.points.mean(0).round(3).tolist() for shape in shapes if shape.paint != scene.INK}

    paints = np.arange(54).astype(str)
    for move in (Move(kind, quarters) for quarters in (1, 2, 3)):
        assert stickers(scene.solid(3, paints, move, 1.0)) == stickers(scene.solid(3, apply_moves(3, paints, [move])))


def test_bad_requests_are_refused(tmp_path):
    (tmp_path / "folder.png").mkdir()
    for name, message in [("a.jpg", "must end in"), ("no/a.png", "does not exist"), ("folder.png", "is a folder")]:
        with pytest.raises(InputError, match=message):
            draw_cube("R", tmp_path / name)
    with pytest.raises(InputError, match="one state"):
        draw_cube(np.zeros((2, 54), int), tmp_path / "a.png")
    with pytest.raises(InputError, match="limit"):
        animate_cube("R", "(R)1001", tmp_path / "a.gif")
