"""How would unreported catch bias the assessment of your stock?

python examples/unreported_catch.py MY-STOCK [REPLICATES] [OUT]
"""

import sys

import jaxassess as ja


def main(path: str, replicates: str = "1000", out: str | None = None) -> None:
    fit = ja.fit(path)
    stock = ja.AgeStock.from_fit(fit)  # the assessment becomes the truth
    study = ja.Study(
        name="unreported catch",
        # A share of the catch goes unreported, in the last five years or in all.
        scenarios={"unreported_catch": [0.0, 0.15, 0.3], "fault_years": [5, 100]},
        operating_model=lambda scenario: stock.replace(**scenario),
        estimators={"as assessed": fit.model},
        quantities=["ssb", "fbar"],
    )
    result = ja.run_study(study, replicates=int(replicates), out=out)

    year = fit.estimates().query("name == 'ssb'")["year"].max()
    rows = result.summary.query("measure == 'median_bias_pct'")
    rows = rows[rows["quantity"].str.endswith(f"year_{year}")]
    print("Median bias, %:", result.status_counts)
    print(rows.pivot(index=["fault_years", "unreported_catch"], columns="quantity", values="value").round(1))


if __name__ == "__main__":
    main(*sys.argv[1:])
