// A customer's document. All of its text comes as data, so nothing that a user wrote is ever taken for markup.
#let doc = json("document.json")
#let grey = rgb("#555c66")
#let rule = 0.4pt + rgb("#b8bec6")
#let colours = (PASS: rgb("#0a6b3d"), FAIL: rgb("#b3261e"), INCONCLUSIVE: rgb("#8a5a00"))
#let margin = (x: 16mm, top: 16mm, bottom: 17mm)
#let page-width = 210mm - 2 * margin.x
#let page-height = 297mm - margin.top - margin.bottom

#set document(title: doc.title + " " + doc.number, keywords: (doc.mark,))
#set text(font: doc.fonts, size: 8pt, fill: rgb("#1b1f24"), lang: "en", ligatures: false)
#set par(leading: 0.55em, spacing: 0.7em)
#set page(
  paper: "a4",
  margin: margin,
  header: if doc.banner != "" { 
    block(width: 100%, inset: 0.4em, fill: colours.FAIL, align(center, text(fill: white, weight: "bold", doc.banner)))
  },
  footer: context text(size: 7pt, fill: grey, grid(
    columns: (1fr, auto),
    [#doc.title, no. #doc.number],
    [page #counter(page).display() of #counter(page).final().first()],
  )),
)

// A serial or a name may be one long word, which must not run off the page.
#show regex("\\S{40,}"): word => word.text.clusters().chunks(10).map(part => box(part.join())).join()

#let cell(value) = if value in colours { text(fill: colours.at(value), weight: "bold", value) } else { value }

#let rows(pairs) = grid(
  columns: (auto, 1fr),
  column-gutter: 0.8em,
  row-gutter: 0.55em,
  ..pairs.map(((name, value)) => (box(width: if name.len() < 16 { 8em } else { auto }, text(fill: grey, name)), value)).flatten(),
)

#let grid-of(section) = {
  set text(size: if section.header.len() > 8 { 0.85em } else { 1em })
  table(
    columns: section.header.len(),
    align: (x, _) => if section.is_numeric.at(x) { right } else { left },
    inset: (x, _) => (left: if x == 0 { 0pt } else { 0.55em }, right: 0.55em, y: 0.3em),
    stroke: (_, _) => (bottom: rule),
    table.header(..section.header.map(name => text(fill: grey, name))),
    ..section.table.flatten().map(cell),
  )
}

#let plots-of(section, width) = {
  let plot(each) = block(breakable: false, {
    image(each.file, width: if each.is_wide { 100% } else { width }, alt: each.caption)
    text(size: 0.85em, fill: grey, each.caption)
  })
  let across = if doc.is_short and section.plots.len() > 2 { 3 } else { 2 }
  grid(
    columns: (1fr,) * across,
    gutter: 1em,
    ..section.plots.map(each => grid.cell(colspan: if each.is_wide { across } else { 1 }, plot(each))),
  )
}

#let section-of(section, plot-width) = {
  if section.title != "" {
    block(sticky: true, above: 1.3em, below: 0.6em, width: 100%, stroke: (bottom: rule), inset: (bottom: 0.3em), {
      heading(outlined: false, bookmarked: true, text(size: 0.78em, section.title))
    })
  }
  if section.headline != "" { block(sticky: true, text(size: 1.2em, weight: "bold", section.headline)) }
  // A short table is kept whole, and a long one has its header again on each page.
  if section.table.len() > 0 { block(breakable: section.table.len() > 15, grid-of(section)) }
  if section.rows.len() > 0 { rows(section.rows) }
  if section.plots.len() > 0 { plots-of(section, plot-width) }
}

#let head = {
  grid(
    columns: if doc.logo == none { (1fr, auto) } else { (auto, 1fr, auto) },
    column-gutter: 1.2em,
    ..if doc.logo != none { (image(doc.logo, height: 13mm, width: doc.logo_ratio * 13mm, fit: "contain", alt: "Logo"),) },
    [#text(size: 1.3em, weight: "bold", doc.laboratory) \ #text(fill: grey, doc.address)],
    align(right)[#text(size: 1.4em, weight: "bold", doc.title) \ No. #doc.number \ Issued #doc.issued],
  )
  line(length: 100%, stroke: 0.8pt)
  grid(
    columns: (1fr, auto),
    column-gutter: 1.5em,
    align: horizon,
    {
      for each in doc.item { block(text(size: 1.8em, weight: "bold", each)) }
      rows(doc.fields)
    },
    if doc.verdict != none {
      let colour = colours.at(doc.verdict)
      box(stroke: 2pt + colour, inset: 0.7em, radius: 2pt, text(size: 2em, weight: "bold", fill: colour, doc.verdict))
    },
  )
  for notice in doc.notices {
    block(width: 100%, inset: 0.5em, stroke: (left: 3pt + colours.INCONCLUSIVE), fill: rgb("#fff7e6"), notice)
  }
}

#let ending = block(breakable: false, above: 1.4em, {
  text(size: 0.9em, fill: grey, doc.scope)
  v(2.6em)
  let blank(name) = block(width: 100%, stroke: (top: 0.5pt), inset: (top: 0.4em), text(fill: grey, name))
  grid(columns: (2fr, 2fr, 1fr), gutter: 2em, blank[Approved by (name)], blank[Signature], blank[Date])
  align(center, text(size: 0.9em, fill: grey)[End of document])
})

#let body(size, plot-width) = {
  set text(size: size)
  head
  for section in doc.sections { section-of(section, plot-width) }
  ending
}

// A short document is set smaller, if that gets it onto one page.
#context {
  let choices = ((8pt, 92%), (7.5pt, 80%), (7pt, 70%), (6.5pt, 62%), (6pt, 55%))
  let fits(choice) = measure(block(width: page-width, body(..choice))).height <= page-height - 2mm
  let choice = if doc.is_short { choices.find(fits) }
  body(..if choice == none { (8pt, 100%) } else { choice })
}
