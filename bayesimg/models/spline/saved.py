"""The fit of either spline model as a plain tree, and back.

It is solved again from what was chosen, so that the basis stays free to change.
"""

from bayesimg.design.saved import pack_design, unpack_design
from bayesimg.geometry.mesh import Mesh
from bayesimg.io.trees import Tree, pack_curve, pack_images, unpack_curve, unpack_images
from bayesimg.models.spline.bases import mesh_of
from bayesimg.models.spline.solution import Choice, Folds, Settings, SplineSolution
from bayesimg.models.spline.view import SplineView


def pack(view: SplineView) -> Tree:
    solution = view.solution
    each = [] if solution.nodal else [mesh_of(basis) for basis in solution.bases]
    meshes = [*dict.fromkeys(each)]
    penalties, curves, shares = solution.choice
    return {
        "settings": solution.settings._asdict() | solution.folds.settings,
        "images": pack_images(solution.stack),
        "design": pack_design(solution.design),
        "meshes": [[mesh.vertices, mesh.triangles] for mesh in meshes],
        "mesh_of_term": [meshes.index(mesh) for mesh in each],
        "folds": solution.folds.labels,
        "screening": solution.screening if solution.local_k else None,
        "penalties": penalties,
        "penalty_shares": shares,
        "curves": [pack_curve(curve) for curve in curves],
        "searched": solution.tuning.searched,
        "contrasts": [view.contrasts, view.terms],
    }


def unpack(kind: type[SplineSolution], view: type[SplineView], tree: Tree) -> SplineView:
    meshes = [Mesh(*mesh) for mesh in tree["meshes"]]
    design = unpack_design(tree["design"])
    rest = dict(tree["settings"])
    solution = kind(
        images=unpack_images(tree["images"]),
        design=design,
        meshes=[meshes[place] for place in tree["mesh_of_term"]] or [None] * len(design.terms),
        settings=Settings(*(rest.pop(name) for name in Settings._fields)),
        folds=Folds(tree["folds"], rest),
    )
    if tree["screening"]:
        solution.screening = tree["screening"]
    solution.tuning.searched = tree["searched"]
    curves = [unpack_curve(curve) for curve in tree["curves"]]
    solution.choice = Choice(tree["penalties"], curves, tree.get("penalty_shares"))
    return view(solution, *tree["contrasts"])
