CREATE INDEX set_aside_unsubmittable ON set_aside (observation_id) WHERE reason <> 'stationary';
