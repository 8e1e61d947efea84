# The benchmark suite v2. It is frozen: other tasks, episodes or seeds make a suite of another name.
# The episodes are each scenario's test split, so tune on v2-validation instead.
# `cdr references v2` makes v2.references.json.
format: 1
objective: climate
carbon_damage_per_t: 190
tasks:
  year39:
    seed: 0
    episodes: &days_of_2016 [
      31, 32, 33, 34, 35, 36, 37, 73, 74, 75, 76, 77, 78, 79, 122, 123, 124, 125, 126, 127, 128,
      164, 165, 166, 167, 168, 169, 170, 213, 214, 215, 216, 217, 218, 219, 255, 256, 257, 258,
      259, 260, 261, 304, 305, 306, 307, 308, 309, 310, 346, 347, 348, 349, 350, 351, 352]
  mixed39:
    seed: 0
    episodes: &three_days_of_2016 [
      11, 25, 41, 42, 55, 56, 71, 72, 85, 86, 102, 116]
  storage39:
    seed: 0
    episodes: *three_days_of_2016
  rts73:
    seed: 0
    episodes: &days_of_2020 [
      33, 34, 35, 36, 37, 38, 39, 75, 76, 77, 78, 79, 80, 81, 124, 125, 126, 127, 128, 129, 130,
      166, 167, 168, 169, 170, 171, 172, 215, 216, 217, 218, 219, 220, 221, 257, 258, 259, 260,
      261, 262, 263, 306, 307, 308, 309, 310, 311, 312, 348, 349, 350, 351, 352, 353, 354]
  cloud73:
    seed: 0
    episodes: *days_of_2020
  outage73:
    seed: 0
    episodes: *days_of_2020
  cars33:
    seed: 0
    episodes: [
      31, 32, 33, 34, 35, 36, 73, 74, 75, 76, 77, 78, 122, 123, 124, 125, 126, 127, 164, 165, 166,
      167, 168, 169, 213, 214, 215, 216, 217, 218, 255, 256, 257, 258, 259, 260, 304, 305, 306,
      307, 308, 309, 346, 347, 348, 349, 350, 351]
