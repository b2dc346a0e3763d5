"""The fit of either spline model as a plain tree, and back."""

from bayesimg.design import saved as designs
from bayesimg.geometry.mesh import Mesh
from bayesimg.io import trees as inputs
from bayesimg.io.trees import Tree
from bayesimg.models.fit import Fit
from bayesimg.models.spline.mean import MeanFit, MeanImage
from bayesimg.models.spline.regression import ImageRegression
from bayesimg.models.spline.regression_view import RegressionFit
from bayesimg.models.spline.view import SplineFit


def pack(fit: SplineFit) -> Tree:
    model = fit.model
    meshes, basis = [*dict.fromkeys(basis.mesh for basis in model._bases)], model._bases[0]
    settings: Tree = {"degree": basis.degree, "smoothness": basis.smoothness, "loss": model.loss}
    settings |= {"k": model.k, "penalty": model._penalty, "penalty_grid": model._grid}
    settings |= {"max_iter": model._max_iter, **model._fold_settings}
    return {
        "settings": settings,
        "images": inputs.pack_images(model.images),
        "design": designs.pack(model._design),
        "meshes": [[mesh.vertices, mesh.triangles] for mesh in meshes],
        "mesh_of_term": [meshes.index(basis.mesh) for basis in model._bases],
        "folds": model._folds,
        "screening": model._screening if model._adaptive else None,
        "penalties": model._choice[0],
        "curves": [inputs.pack_curve(curve) for curve in model._choice[1]],
        "searched": model._tuning.searched,
        "contrasts": [fit._contrasts, fit._terms],
    }


def unpack(tree: Tree) -> Fit:
    images, settings = inputs.unpack_images(tree["images"]), tree["settings"]
    meshes = [Mesh(*mesh) for mesh in tree["meshes"]]
    model: MeanImage | ImageRegression
    if tree["model"] == "MeanImage":
        given = settings["penalty"]
        settings = settings | {"penalty": given if isinstance(given, str) else given[0]}
        model = MeanImage(images, meshes[0], independent=True, **settings)
    else:
        each = [meshes[place] for place in tree["mesh_of_term"]]
        model = ImageRegression(images, designs.unpack(tree["design"]), None, each, **settings)
        model._folds = tree["folds"]
    if tree["screening"]:
        model._screening = tree["screening"]
    model._tuning.searched = tree["searched"]
    model._choice = (tree["penalties"], [*map(inputs.unpack_curve, tree["curves"])])
    return (MeanFit if isinstance(model, MeanImage) else RegressionFit)(model, *tree["contrasts"])
