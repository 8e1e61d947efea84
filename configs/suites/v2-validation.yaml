# The tasks of the suite v2 on their validation splits, for tuning and for choosing among policies.
# `cdr references v2-validation` makes v2-validation.references.json.
format: 1
objective: climate
carbon_damage_per_t: 190
tasks:
  year39:
    seed: 0
    episodes: &days_of_2016 [
      10, 11, 12, 13, 14, 15, 16, 52, 53, 54, 55, 56, 57, 58, 101, 102, 103, 104, 105, 106, 107,
      143, 144, 145, 146, 147, 148, 149, 192, 193, 194, 195, 196, 197, 198, 234, 235, 236, 237,
      238, 239, 240, 283, 284, 285, 286, 287, 288, 289, 325, 326, 327, 328, 329, 330, 331]
  mixed39:
    seed: 0
    episodes: &three_days_of_2016 [
      4, 18, 34, 35, 48, 49, 64, 65, 78, 79, 95, 109]
  storage39:
    seed: 0
    episodes: *three_days_of_2016
  rts73:
    seed: 0
    episodes: &days_of_2020 [
      12, 13, 14, 15, 16, 17, 18, 54, 55, 56, 57, 58, 59, 60, 103, 104, 105, 106, 107, 108, 109,
      145, 146, 147, 148, 149, 150, 151, 194, 195, 196, 197, 198, 199, 200, 236, 237, 238, 239,
      240, 241, 242, 285, 286, 287, 288, 289, 290, 291, 327, 328, 329, 330, 331, 332, 333]
  cloud73:
    seed: 0
    episodes: *days_of_2020
  outage73:
    seed: 0
    episodes: *days_of_2020
  cars33:
    seed: 0
    episodes: [
      10, 11, 12, 13, 14, 15, 52, 53, 54, 55, 56, 57, 101, 102, 103, 104, 105, 106, 143, 144, 145,
      146, 147, 148, 192, 193, 194, 195, 196, 197, 234, 235, 236, 237, 238, 239, 283, 284, 285,
      286, 287, 288, 325, 326, 327, 328, 329, 330]
