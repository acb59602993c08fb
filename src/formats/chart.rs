//! Line charts as SVG.

use plotters::prelude::*;
use serde::Serialize;

use super::quantity::significant;

const SIZE: (u32, u32) = (860, 440);
const LEGEND_WIDTH: u32 = 230;
const FONT: &str = "sans-serif";
/// People who confuse red and green can still tell these colours apart.
const COLOURS: [(u8, u8, u8); 12] = [
    (0, 0, 0),
    (230, 159, 0),
    (0, 114, 178),
    (0, 158, 115),
    (213, 94, 0),
    (204, 121, 167),
    (86, 180, 233),
    (136, 34, 85),
    (153, 153, 51),
    (51, 34, 136),
    (150, 150, 150),
    (102, 51, 0),
];
/// A line with at most this many points has a marker on each of them.
const FEW: usize = 25;

pub(crate) struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

pub(crate) struct Axis {
    label: &'static str,
    logarithmic: bool,
}

#[derive(Clone, Serialize)]
pub(crate) struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
}

impl Axis {
    pub fn linear(label: &'static str) -> Self {
        Self { label, logarithmic: false }
    }

    pub fn log(label: &'static str) -> Self {
        Self { label, logarithmic: true }
    }

    fn place(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }

    /// The range that holds `places`, and how many ticks to put on it. On a logarithmic axis, the
    /// ticks are at powers of ten.
    fn span(&self, places: impl Iterator<Item = f64>) -> (std::ops::Range<f64>, usize) {
        let (low, high) = places
            .fold((f64::MAX, f64::MIN), |(low, high), place| (low.min(place), high.max(place)));
        if low > high {
            (0.0..1.0, 2)
        } else if self.logarithmic {
            let (low, high) = (low.floor(), high.ceil().max(low.floor() + 1.0));
            (low..high, (high - low) as usize + 1)
        } else {
            let margin = if high > low { (high - low) / 20.0 } else { 1.0 };
            (low - margin..high + margin, 8)
        }
    }

    fn tick(&self, place: f64) -> String {
        match self.logarithmic {
            true if place.abs() > 3.5 => format!("1e{place:.0}"),
            true => significant(10f64.powf(place)),
            false => significant((place * 1e9).round() / 1e9),
        }
    }
}

impl Chart {
    pub fn to_svg(&self) -> String {
        let mut svg = String::new();
        self.draw(&mut svg).expect("drawing into a string cannot fail");
        svg
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let placed = |series: &Series| -> Vec<_> {
            let points = series.points.iter().map(|&(x, y)| (self.x.place(x), self.y.place(y)));
            points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
        };
        let lines: Vec<_> =
            self.series.iter().map(|series| (&series.name, placed(series))).collect();
        let points = || lines.iter().flat_map(|(_, points)| points);
        let (x_span, x_ticks) = self.x.span(points().map(|point| point.0));
        let (y_span, y_ticks) = self.y.span(points().map(|point| point.1));

        let page = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let (plot, legend) =
            page.titled(&self.title, (FONT, 20))?.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        let mut builder = ChartBuilder::on(&plot);
        let mut chart = builder
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(x_span, y_span)?;
        (chart.configure_mesh().max_light_lines(0).bold_line_style(RGBColor(225, 225, 225)))
            .x_labels(x_ticks)
            .y_labels(y_ticks)
            .x_label_formatter(&|place| self.x.tick(*place))
            .y_label_formatter(&|place| self.y.tick(*place))
            .x_desc(self.x.label)
            .y_desc(self.y.label)
            .label_style((FONT, 15))
            .draw()?;

        let mut row = 24;
        for ((name, points), &(red, green, blue)) in lines.iter().zip(COLOURS.iter().cycle()) {
            if points.is_empty() {
                continue;
            }
            let style = RGBColor(red, green, blue).filled().stroke_width(2);
            let dots = if points.len() <= FEW { 3 } else { 0 };
            if dots > 0 {
                chart.draw_series(points.iter().map(|&point| Circle::new(point, dots, style)))?;
            }
            chart.draw_series([PathElement::new(points.clone(), style)])?;
            legend.draw(&PathElement::new([(4, row), (26, row)], style))?;
            legend.draw(&Text::new(name.as_str(), (34, row - 6), (FONT, 15)))?;
            row += 22;
        }
        Ok(page.present()?)
    }
}
