exports.parseCount = (text) => {
  if (!/^\d+$/.test(text)) throw new Error(`Not a count: ${text}`);
  return Number(text);
};

exports.visit = async (address) => exports.parseCount(await (await fetch(`http://${address}/`)).text());
