// The chosen request as a URL and as code. A query is percent-encoded, so a URL is safe inside either kind of quotes.

const TOKEN_HINT = "SCADA_TOKEN holds a token from: scada token add SITE NAME";

function python(url, needsToken) {
  const options = needsToken ? ", storage_options=headers" : "";
  return [
    ...(needsToken ? ["import os", ""] : []),
    "import pandas as pd  # pip install pandas pyarrow",
    "",
    `url = "${url}"`,
    ...(needsToken ? [`# ${TOKEN_HINT}`, 'headers = {"Authorization": "Bearer " + os.environ["SCADA_TOKEN"]}'] : []),
    `data = pd.read_parquet(url${options}).set_index("time")  # times are UTC`,
    "print(data)",
    'print(data.attrs.get("units"))',
  ];
}

function matlab(url, needsToken) {
  const header = needsToken ? ", 'HeaderFields', {'Authorization', ['Bearer ' getenv('SCADA_TOKEN')]}" : "";
  return [
    `url = '${url}';`,
    ...(needsToken ? [`% ${TOKEN_HINT}`] : []),
    `options = weboptions('Timeout', 600${header});`,
    "file = websave([tempname '.mat'], url, options);",
    "reply = load(file);",
    "delete(file);",
    "time = datetime(reply.time, 'ConvertFrom', 'posixtime', 'TimeZone', 'UTC');",
    "data = table2timetable(struct2table(reply.data), 'RowTimes', time)",
    "units = reply.units",
  ];
}

/** Code asks for the `format` that its language reads best, whichever is chosen for the download. */
export const SNIPPETS = {
  url: { label: "URL", lines: (url) => [url] },
  python: { label: "Python", format: "parquet", lines: python },
  matlab: { label: "MATLAB", format: "mat", lines: matlab },
};
