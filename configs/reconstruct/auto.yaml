description: Chooses the model and the camera from the tracks, and needs no settings.
planner: {model: auto, camera: auto}
