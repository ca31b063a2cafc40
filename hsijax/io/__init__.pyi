from .cubes.cube_reader import read_scene as read_scene
from .inputs.chip_folders import read_chips as read_chips
from .inputs.reader import Reader as Reader
from .labels.label_reader import read_labels as read_labels
