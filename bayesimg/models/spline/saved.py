"""The fit of either spline model as a plain tree, and back.

It is solved again from what was chosen, so that the basis stays free to change.
"""

from bayesimg.design.saved import pack_design, unpack_design
from bayesimg.geometry.mesh import Mesh
from bayesimg.io.trees import Tree, pack_curve, pack_images, unpack_curve, unpack_images
from bayesimg.models.spline.solution import Folds, Settings, SplineSolution
from bayesimg.models.spline.view import SplineView


def pack(view: SplineView) -> Tree:
    solution = view.solution
    meshes = [*dict.fromkeys(basis.mesh for basis in solution.bases)]
    penalties, curves = solution.choice
    return {
        "settings": solution.settings._asdict() | solution.folds.settings,
        "images": pack_images(solution.stack),
        "design": pack_design(solution.design),
        "meshes": [[mesh.vertices, mesh.triangles] for mesh in meshes],
        "mesh_of_term": [meshes.index(basis.mesh) for basis in solution.bases],
        "folds": solution.folds.labels,
        "screening": solution.screening if solution.local_k else None,
        "penalties": penalties,
        "curves": [pack_curve(curve) for curve in curves],
        "searched": solution.tuning.searched,
        "contrasts": [view.contrasts, view.terms],
    }


def unpack(kind: type[SplineSolution], view: type[SplineView], tree: Tree) -> SplineView:
    meshes = [Mesh(*mesh) for mesh in tree["meshes"]]
    rest = dict(tree["settings"])
    solution = kind(
        images=unpack_images(tree["images"]),
        design=unpack_design(tree["design"]),
        meshes=[meshes[place] for place in tree["mesh_of_term"]],
        settings=Settings(*(rest.pop(name) for name in Settings._fields)),
        folds=Folds(tree["folds"], rest),
    )
    if tree["screening"]:
        solution.screening = tree["screening"]
    solution.tuning.searched = tree["searched"]
    solution.choice = tree["penalties"], [unpack_curve(curve) for curve in tree["curves"]]
    return view(solution, *tree["contrasts"])
