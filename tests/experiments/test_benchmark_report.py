from experiments import benchmark_report


def test_the_quick_run_reports_the_size_of_the_page_that_it_wrote(tmp_path, capsys):
    benchmark_report.main(["--quick", "--output", str(tmp_path)])
    assert f"html: {(tmp_path / 'placement.html').stat().st_size / 1e6:.2f} MB" in capsys.readouterr().out
