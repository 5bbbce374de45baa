const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const server = { command: workspace.getConfiguration("esther").get("path"), args: ["lsp"] };
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "esther" }));
  client = new LanguageClient("esther", "Esther", server, { documentSelector });
  return client.start();
};

exports.deactivate = () => client?.stop();
