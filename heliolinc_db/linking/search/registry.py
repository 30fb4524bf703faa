"""Which seeders a preset runs, and in what order."""

from heliolinc_db.linking.search.arrow_pairs import ArrowPairSeeder
from heliolinc_db.linking.search.lone.seeder import LoneSeeder
from heliolinc_db.linking.search.near.seeder import NearSeeder
from heliolinc_db.linking.search.seeder import Scope, Seeder


def seeders(scope: Scope) -> list[Seeder]:
    chosen: list[Seeder] = []
    if scope.preset.paper:
        from heliolinc_db.linking.search.paper.method import PaperSeeder  # It needs scipy.

        chosen.append(PaperSeeder(scope))
    return [*chosen, ArrowPairSeeder(scope), LoneSeeder(scope), NearSeeder(scope)]
