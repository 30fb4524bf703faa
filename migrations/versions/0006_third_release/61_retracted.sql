CREATE INDEX linkage_history_retracted ON linkage_history (cluster_id) WHERE event = 'retracted';
