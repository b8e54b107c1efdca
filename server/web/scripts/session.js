// What every request shares: the token, and whether the server can be reached.

const KEY = "lowrank.token";
const dialog = document.getElementById("token-dialog");
const signOut = document.getElementById("sign-out");
let question = null;

export const token = () => sessionStorage.getItem(KEY);

export const authorization = () => (token() ? { Authorization: `Bearer ${token()}` } : {});

// Resolves once there is a token other than the one that was refused. Many requests share one question.
export async function askForToken(refused) {
  if (token() !== refused) return;
  question ??= new Promise((resolve) => {
    const form = dialog.querySelector("form");
    document.getElementById("token-problem").textContent = refused
      ? "The server does not know that token."
      : "";
    dialog.onclose = () => question && dialog.showModal(); // nothing works without one
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(KEY, form.elements.token.value.trim());
      form.reset();
      signOut.hidden = false;
      question = null;
      dialog.close();
      resolve();
    };
    dialog.showModal();
  });
  await question;
}

export function reportConnection(problem) {
  const status = document.getElementById("connection");
  if (status.textContent !== problem) status.textContent = problem;
}

signOut.hidden = !token();
signOut.onclick = () => {
  sessionStorage.removeItem(KEY);
  location.reload();
};
