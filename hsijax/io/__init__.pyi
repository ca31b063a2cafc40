from .cubes.cube_reader import read_scene as read_scene
from .inputs.reader import Reader as Reader
from .labels.label_reader import read_labels as read_labels
