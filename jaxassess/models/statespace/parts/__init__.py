"""The optional parts of the model: biology as processes, tags, spawning components and sums of fleets."""
