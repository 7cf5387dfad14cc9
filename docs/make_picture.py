"""Draw overview.png, the README's picture: python docs/make_picture.py"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import jaxkernel as jk

problem = jk.Problem(jk.Plant(c=11.0), "(1+x)*sin(pi*x)")
design = jk.solve(problem)

figure = Figure((11, 3.6), layout="constrained")
grid = figure.add_gridspec(1, 3, width_ratios=(1.15, 1.15, 0.8))
titles = "No control: the rod runs away", "With the optimal feedback: it settles"
for cell, kernel, title in zip(grid, (None, design.kernel), titles, strict=False):
    run = jk.simulate(problem, kernel, duration=2)
    ax = jk.plot.surface(run, ax=figure.add_subplot(cell, projection="3d"))
    ax.set_title(title)
    ax.locator_params(axis="z", nbins=4)
jk.plot.kernels(design, ax=figure.add_subplot(grid[2])).set_title("Its kernel, u = ∫k·y dx")
figure.get_layout_engine().set(wspace=0.16)

# A palette of 128 colours keeps the file small.
full = io.BytesIO()
figure.savefig(full, dpi=150)
picture = Image.open(full).convert("RGB").quantize(128, dither=Image.Dither.NONE)
picture.save(Path(__file__).with_name("overview.png"), optimize=True)
