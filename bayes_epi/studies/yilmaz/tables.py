"""The numbers that Yılmaz, Ökcü and Aydıner print, as they print them."""

from typing import NamedTuple


class PrintedFit(NamedTuple):
    r0: str
    beta: str
    eta: str
    epsilon: str
    error: str


class PrintedWave(NamedTuple):
    table: str
    peak: str
    days_rising: str
    days_falling: str
    deaths_rising: str
    deaths_falling: str
    deaths: str
    # The row, from 1, that the paper draws.
    drawn: int
    # Table 4: the means of R0, beta and eta.
    means: tuple[str, str, str]
    # Table 8: the two ends of R0, each with its final size.
    final_sizes: dict[str, str]
    fits: list[PrintedFit]

    @property
    def counts(self) -> dict[str, str]:
        return {
            "days rising": self.days_rising,
            "days falling": self.days_falling,
            "deaths up to the paper's peak day": self.deaths_rising,
            "deaths after it": self.deaths_falling,
            "deaths": self.deaths,
        }


def _rows(text: str) -> list[PrintedFit]:
    return [PrintedFit(*line.split()) for line in text.strip().splitlines()]


WAVES = {
    "spring 2020": PrintedWave(
        *("Table 1", "2020-04-10", "26", "43", "1653", "2798", "4451"),
        drawn=4,
        means=("3.168", "0.231419776", "0.073068182"),
        final_sizes={"2.5": "89.3%", "4.5": "98.9%"},
        fits=_rows("""
            3.19  0.232846715  0.072992701  3     0.867405
            3.11  0.232089552  0.074626866  3     0.868163
            3.22  0.23         0.071428571  4     0.868588
            3.16  0.232352941  0.073529412  3     0.868712
            3.22  0.233333333  0.072463768  3     0.868797
            3.14  0.232592593  0.074074074  3     0.86956
            3.14  0.22919708   0.072992701  4     0.869781
            3.25  0.230496454  0.070921986  4     0.869876
            3.08  0.231578947  0.07518797   3     0.870172
            3.17  0.229710145  0.072463768  4     0.870274
        """),
    ),
    "autumn 2020": PrintedWave(
        *("Table 2", "2020-11-26", "35", "49", "4754", "6433", "11187"),
        drawn=1,
        means=("1.624", "0.230520067", "0.14194734"),
        final_sizes={"1.6": "64.2%", "1.65": "66.8%"},
        fits=_rows("""
            1.62  0.231098431  0.142653352  3     2.655150333
            1.62  0.230769231  0.142450142  3     2.656684896
            1.62  0.231428571  0.142857143  3     2.661003256
            1.62  0.229787234  0.141843972  3     2.661754709
            1.63  0.230878187  0.141643059  3     2.662501288
            1.62  0.230113636  0.142045455  3     2.662901328
            1.63  0.229901269  0.141043724  3     2.663813534
            1.63  0.231205674  0.141843972  3     2.664873865
            1.62  0.230440967  0.142247511  3     2.665545267
            1.63  0.229577465  0.14084507   3     2.666175529
        """),
    ),
    "spring 2021": PrintedWave(
        *("Table 3", "2021-04-20", "44", "45", "3886", "4422", "8308"),
        drawn=2,
        means=("1.609", "0.228682277", "0.142128916"),
        final_sizes={"1.6": "64.2%", "1.63": "65.8%"},
        fits=_rows("""
            1.61  0.23         0.142857143  3.56  1.324750255
            1.61  0.229344729  0.142450142  3.75  1.328061544
            1.6   0.228571429  0.142857143  4.19  1.330648971
            1.61  0.228693182  0.142045455  3.96  1.331516693
            1.6   0.228571429  0.142857143  4.12  1.331578669
            1.61  0.228045326  0.141643059  4.19  1.335107124
            1.6   0.227920228  0.142450142  4.44  1.335252725
            1.62  0.229461756  0.141643059  3.53  1.338365318
            1.61  0.22740113   0.141242938  4.53  1.340113226
            1.62  0.228813559  0.141242938  3.73  1.340357901
        """),
    ),
}
# Tables 5 to 7: the range of R0 in each wave.
COUNTRIES = {
    "Turkey": {"spring 2020": ("4.2", "4.7"), "autumn 2020": ("1.3", "1.47"), "spring 2021": ("1.75", "2.1")},
    "Germany": {"spring 2020": ("5.0", "9.0"), "autumn 2020": ("1.3", "2.1"), "spring 2021": ("1.4", "1.8")},
    "Italy": {"spring 2020": ("4.0", "5.0"), "autumn 2020": ("3.5", "5.0"), "spring 2021": ("1.3", "1.9")},
}
