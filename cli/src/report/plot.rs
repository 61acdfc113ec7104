//! Plots as SVG.

use anyhow::Result;
use plotters::prelude::*;

const SIZE: (u32, u32) = (640, 400);
const FONT: (&str, u32) = ("sans-serif", 16);
const COLOURS: [RGBColor; 6] = [
    RGBColor(23, 105, 194),
    RGBColor(217, 115, 13),
    RGBColor(30, 140, 90),
    RGBColor(140, 70, 170),
    RGBColor(190, 40, 60),
    RGBColor(90, 104, 118),
];

/// A name, and its points.
pub type Series = (String, Vec<(f64, f64)>);

fn plot(
    title: &str,
    draw: impl FnOnce(&mut ChartBuilder<SVGBackend>) -> Result<()>,
) -> Result<String> {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        area.fill(&WHITE)?;
        draw(
            ChartBuilder::on(&area)
                .caption(title, ("sans-serif", 20))
                .margin(16)
                .x_label_area_size(44)
                .y_label_area_size(64),
        )?;
        area.present()?;
    }
    Ok(svg)
}

pub fn bars(title: &str, bars: Vec<(String, f64)>) -> Result<String> {
    let top = bars.iter().map(|(_, value)| *value).fold(1.0, f64::max) * 1.1;
    plot(title, |builder| {
        let mut chart = builder.build_cartesian_2d(-0.5..bars.len() as f64 - 0.5, 0.0..top)?;
        let label = |x: &f64| {
            bars.get(x.round() as usize)
                .filter(|_| (x - x.round()).abs() < 0.01)
                .map(|(label, _)| label.clone())
                .unwrap_or_default()
        };
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .label_style(FONT)
            .x_labels(2 * bars.len().min(8))
            .x_label_formatter(&label)
            .draw()?;
        let bar = |(index, (_, value)): (usize, &(String, f64))| {
            Rectangle::new(
                [(index as f64 - 0.35, 0.0), (index as f64 + 0.35, *value)],
                COLOURS[0].filled(),
            )
        };
        chart.draw_series(bars.iter().enumerate().map(bar))?;
        Ok(())
    })
}

pub fn lines(
    title: &str,
    [x_label, y_label]: [&str; 2],
    series: &[Series],
    legend: SeriesLabelPosition,
) -> Result<String> {
    let points = || series.iter().flat_map(|(_, points)| points);
    let (right, top) = (
        points().map(|point| point.0).fold(1.0, f64::max),
        points().map(|point| point.1).fold(1.0, f64::max),
    );
    plot(title, |builder| {
        let mut chart = builder.build_cartesian_2d(0.0..right * 1.02, 0.0..top * 1.05)?;
        let whole = |value: &f64| format!("{value:.0}");
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(FONT)
            .x_desc(x_label)
            .y_desc(y_label)
            .x_label_formatter(&whole)
            .y_label_formatter(&whole)
            .draw()?;
        for ((name, points), colour) in series.iter().zip(COLOURS) {
            let line = LineSeries::new(points.iter().copied(), colour.filled().stroke_width(2))
                .point_size(3);
            chart.draw_series(line)?.label(name).legend(move |(x, y)| {
                PathElement::new([(x, y), (x + 16, y)], colour.stroke_width(2))
            });
        }
        chart
            .configure_series_labels()
            .position(legend)
            .label_font(FONT)
            .background_style(WHITE.mix(0.8))
            .draw()?;
        Ok(())
    })
}
