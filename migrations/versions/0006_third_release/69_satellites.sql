ALTER TABLE orbits ADD COLUMN bound_to text, ADD COLUMN bound_probability double precision;

COMMENT ON COLUMN orbits.bound_to IS
    'The planet that it more likely orbits than not, at the middle of its arc: Earth, Jupiter and '
    'so on. NULL: it orbits the Sun. The elements of a satellite change quickly.';
COMMENT ON COLUMN orbits.bound_probability IS
    'Probability that it is within 1.5 Hill radii of a planet and too slow to escape. NULL from an '
    'upgrade until the next `link`.';

CREATE INDEX orbits_without_binding ON orbits (linkage_id) WHERE bound_probability IS NULL;
